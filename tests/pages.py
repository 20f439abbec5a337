"""A report, and what a reader finds in it."""

import html
import re
from base64 import b64decode
from xml.etree import ElementTree

import popstep


def written(results, folder):
    popstep.report(results, folder / "page.html")
    return folder / "page.html"


def words(path):
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", path.read_text(encoding="utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


def pictures(path):
    """The text within each picture, by its heading."""
    found = re.findall(
        r'<img src="data:image/svg\+xml;base64,([^"]*)" alt="([^"]*)"', path.read_text("utf-8")
    )
    return {
        html.unescape(alt): " ".join(ElementTree.fromstring(b64decode(svg)).itertext()) for svg, alt in found
    }
