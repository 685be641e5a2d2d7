"""Stages that were computed before, found again by the content of their inputs."""

from heartorso.cache.keys import content_key, file_digest
from heartorso.cache.plain import copied
from heartorso.cache.reuse import derived, forget, key_of, noting_reuse, reused

__all__ = [
    "content_key",
    "copied",
    "derived",
    "file_digest",
    "forget",
    "key_of",
    "noting_reuse",
    "reused",
]
