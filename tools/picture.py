"""Redraw the README's picture from the bundled study: `python -m tools.picture`."""

from io import BytesIO
from pathlib import Path

from PIL import Image

import evlab
from evlab.plots.paper import overview_file
from evlab.reproduction import run_case_study

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "result.png"


def main() -> None:
    title, png = overview_file(run_case_study(evlab.load_study("paper"), repeats=1))["overview.png"]
    picture = Image.open(BytesIO(png)).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(PICTURE, optimize=True)
    print(f"{PICTURE}: {title}")


if __name__ == "__main__":
    main()
