from tools.samples import SAMPLES, write_samples


def test_the_committed_samples_are_the_scripts_and_say_that_they_are_synthetic(tmp_path):
    write_samples(tmp_path)
    made = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.iterdir()}
    assert made == {path.name: path.read_text(encoding="utf-8") for path in SAMPLES.glob("[!.]*")}
    assert all("SYNTHETIC" in text[:100] for text in made.values())
