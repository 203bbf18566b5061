"""The release number, read by the build too."""

VERSION = "0.4.0"
