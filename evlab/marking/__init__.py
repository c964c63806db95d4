"""Marked work: each student's own problem (`assignment`), running it (`kernels`) and its marks (`marks`)."""
