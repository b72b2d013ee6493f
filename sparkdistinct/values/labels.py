"""How a dimension's value is shown and typed, so that null, "" and "null" are told apart."""

import json


def label_text(value: str | None) -> str:
    """Show null as `null`, and put text in double quotes if it could be taken for another value."""
    if value is None:
        return "null"
    is_plain = value not in ("", "null") and value == value.strip() and not value.startswith('"')
    return value if is_plain else json.dumps(value, ensure_ascii=False)


def parse_label(text: str) -> str | None:
    """Read what `label_text` shows. Any other text stands for itself."""
    if text == "null":
        return None
    try:
        return str(json.loads(text)) if text.startswith('"') else text
    except json.JSONDecodeError:
        return text
