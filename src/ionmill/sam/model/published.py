"""The results of the papers."""

from typing import Any

from ionmill.common.resources import load_resource


def published(key: str) -> Any:
    """One section of the published results."""
    return load_resource("sam/published.yaml")[key]
