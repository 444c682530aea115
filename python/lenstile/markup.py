"""Builds HTML in which a user's text stays text."""

import html
from collections.abc import Iterable, Sequence

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 68rem; margin: 2rem auto; padding: 0 1rem;
       color: #222; background: white; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem }
table { border-collapse: collapse; margin: 0.8rem 0; overflow-wrap: break-word }
th, td { text-align: left; vertical-align: top; padding: 0.2rem 1.2rem 0.2rem 0;
         border-bottom: 1px solid #eee }
td { max-width: 40rem }
img { max-width: 100% }
figure { margin: 1.5rem 0 }
figcaption, summary { color: #555 }
pre { background: #f5f5f5; padding: 0.8rem; white-space: pre-wrap }
.good { color: darkgreen } .doubtful { color: #b85c00 } .failed, .unreadable { color: crimson }
"""
GENERATOR = '<meta name="generator" content="lenstile">'


class Html(str):
    """Text that is markup already. Any other is escaped wherever it is put."""


def join(parts: Iterable[object]) -> Html:
    return Html("".join(p if isinstance(p, Html) else html.escape(str(p)) for p in parts))


def tag(name: str, *content: object, **attributes: str) -> Html:
    """An attribute may end in an underscore, as `class_` must."""
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(v)}"' for key, v in attributes.items())
    end = "" if name == "img" else f"</{name}>"
    return Html(f"<{name}{pairs}>{join(content)}{end}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    """Nothing, if there are no rows."""
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    head = tag("tr", *(tag("th", cell) for cell in header))
    return tag("table", head, *body) if body else Html()


def bullets(items: Iterable[object]) -> Html:
    rows = [tag("li", item) for item in items]
    return tag("ul", *rows) if rows else Html()


def page(title: str, *content: object) -> bytes:
    """It can run no script and fetch nothing."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    text = (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">{GENERATOR}'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{STYLE}</style></head>\n{tag('body', *content)}</html>\n"
    )
    # A file's name need not be valid UTF-8.
    return text.encode(errors="replace")
