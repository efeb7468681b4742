"""The library's plot, as a notebook shows it."""

import numpy as np
import pytest
from playwright.sync_api import expect

import shiftwatch as library


@pytest.mark.slow
def test_a_notebook_draws_any_one_stream(page):
    noise = np.random.default_rng(2).normal(size=(300, 120))
    noise[250:, 110] += 5
    found = library.watch(noise, chart="cusum", arl=1e6, learn=200)
    for stream in ("111", "119"):  # one has an alarm; the other has none, and is not among the first
        page.set_content(found.plot(stream)._repr_html_())
        frame = page.frame_locator("iframe")
        expect(frame.locator("svg path").first).to_be_attached()
        expect(frame.get_by_text(stream, exact=True).locator("visible=true").first).to_be_visible()
    with pytest.raises(ValueError, match="1111"):
        found.plot("1111")
