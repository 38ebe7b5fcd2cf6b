"""An HTML page, taken apart."""
from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    def charts(self):
        return [attributes["aria-label"] for tag, attributes in self.elements if tag == "svg"]

    def assert_is_inert(self):
        """It runs nothing and fetches nothing."""
        for tag, attributes in self.elements:
            assert tag not in ("script", "img", "iframe", "link", "object", "a")
            assert not [name for name in attributes if name.startswith(("on", "src", "href"))]
        assert not [text for text in self.texts if "url(" in text or "@import" in text]
