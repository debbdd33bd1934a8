"""Takes the manual's pictures of a game, in Chromium. `make pictures` runs this."""

import io
import tempfile
from pathlib import Path

from PIL import Image

from tests.support.browser import DESKTOP, PHONE, chromium, opened, press, see
from tests.support.games import Page, hosted

PICTURES = Path(__file__).resolve().parents[1] / "pictures"


def save(name: str, shots: list[bytes], gap: int = 24) -> None:
    """Side by side, in few colours so that the file is small."""
    images = [Image.open(io.BytesIO(shot)) for shot in shots]
    width, height = images[0].size
    sheet = Image.new("RGB", ((width + gap) * len(images) - gap, height), "#dde2e7")
    for k, image in enumerate(images):
        sheet.paste(image, ((width + gap) * k, 0))
    sheet.quantize(128, Image.Quantize.FASTOCTREE).save(PICTURES / f"{name}.png", optimize=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as out, hosted("congestion-game", Path(out)) as links:
        for number in range(1, 6):
            steps = {"step 1 Quantity": 60, "step 1 Price": 20 + number, "step 2 Price": 40}
            links.form("quarry", number).offer(steps)
            links.close(number)
        links.form("quarry", 6)
        Page.at(links.host).press("Start round").press("Reveal offers and profits")
        with chromium() as browser:
            phone = opened(browser, links.seats["quarry"], PHONE, [])
            press(phone, "Submit offer")
            see(phone, "Offer accepted")
            shots = []
            for part in ("#status", "#offer", "#history"):
                phone.locator(part).evaluate("part => part.scrollIntoView()")
                shots.append(phone.screenshot())
            save("seat", shots)
            save("board", [opened(browser, links.board, DESKTOP, []).screenshot()])


if __name__ == "__main__":
    main()
