"""The release. The package's metadata and every journal take it from here."""

VERSION = "0.3.0"
