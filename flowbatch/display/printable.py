"""Users' text where control characters would do harm: on a terminal, or in SVG."""


def printable(value: object, longest: int = 1000) -> str:
    """The value as one line of text, cut to a length."""
    text = "".join(each if each.isprintable() else " " for each in str(value)[: longest + 1])
    return text if len(text) <= longest else text[: longest - 1] + "…"
