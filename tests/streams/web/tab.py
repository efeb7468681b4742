"""What a person does with a page, in Chromium or in Firefox."""

import json

from tests.support.kafka import wait_for

OVERLAPS = """(() => {
  const texts = [...document.querySelectorAll("#plots svg text")];
  const boxes = texts.map((text) => text.getBoundingClientRect());
  const meet = (a, b) =>
    a.left < b.right - 3 && b.left < a.right - 3 && a.top < b.bottom - 4 && b.top < a.bottom - 4;
  const bad = (box, i) =>
    box.left < 0 || box.right > innerWidth || boxes.slice(0, i).some((other) => meet(box, other));
  return texts.filter((_, i) => bad(boxes[i], i)).map((text) => text.textContent);
})()"""


class Chromium:
    """A Playwright page with the methods of `Firefox`."""

    def __init__(self, page):
        self.goto, self.evaluate, self.set_viewport_size = page.goto, page.evaluate, page.set_viewport_size
        self.type, self._mouse = page.keyboard.type, page.mouse

    def drag(self, start, end):
        self._mouse.move(*start)
        self._mouse.down()
        self._mouse.move(*end)
        self._mouse.up()


class Tab:
    def __init__(self, browser):
        self.goto, self.evaluate, self.type = browser.goto, browser.evaluate, browser.type
        self._browser = browser
        self.resize(1360, 900)

    def resize(self, width, height):
        self._browser.set_viewport_size({"width": width, "height": height})

    def wait_for_plots(self, *, wider_than, narrower_than):
        """Until they are drawn anew. Their exact width depends on the browser's scroll bar."""
        drawn = "document.querySelector('#plots svg[viewBox]').viewBox.baseVal.width"
        wait_for(lambda: wider_than < self.evaluate(drawn) < narrower_than, "the plots to fit", 30)

    def texts(self, selector):
        return self.evaluate(
            f"[...document.querySelectorAll({json.dumps(selector)})].map((each) => each.textContent)"
        )

    def text(self, selector):
        return " ".join(self.texts(selector))

    def shows(self, selector, words):
        """Wait until it does."""
        wait_for(lambda: words in self.text(selector), f"{selector} to say {words!r}")

    def box(self, selector):
        """Of the first that matches, after scrolling to it."""
        first = f"document.querySelector({json.dumps(selector)})"
        wait_for(lambda: self.evaluate(f"Boolean({first}) && !{first}.disabled"), selector)
        self.evaluate(f"{first}.scrollIntoView({{block: 'center'}})")
        return self.evaluate(f"{first}.getBoundingClientRect().toJSON()")

    def drag(self, selector, start=0.5, end=0.5):
        """Between two shares of an element's width."""
        box = self.box(selector)
        self._browser.drag(
            *((box["x"] + share * box["width"], box["y"] + box["height"] / 2) for share in (start, end))
        )

    click = drag

    def overlapping_labels(self):
        return self.evaluate(OVERLAPS)
