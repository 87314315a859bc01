"""NASA Ames files of format 1001 (Gaines and Hipskind 1998), and its dialects EBAS and ICARTT."""

from ionmill.formats.containers.nasa_ames.file import read_nasa_ames
from ionmill.formats.containers.nasa_ames.header import is_nasa_ames

__all__ = ["is_nasa_ames", "read_nasa_ames"]
