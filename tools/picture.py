"""Redraw the README's picture from the bundled study: `python -m tools.picture`."""

from pathlib import Path

from PIL import Image

import evlab
from evlab.plots.paper import save_overview
from evlab.reproduction import run_case_study

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "result.png"


def main() -> None:
    title = save_overview(run_case_study(evlab.load_study("paper"), repeats=1), PICTURE)
    picture = Image.open(PICTURE).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(PICTURE, optimize=True)
    print(f"{PICTURE}: {title}")


if __name__ == "__main__":
    main()
