"""Everything that draws. Nothing else imports matplotlib."""
