from tests.streams.web.conftest import browser, page

__all__ = ["browser", "page"]
