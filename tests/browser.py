"""Opening a report in Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

needs_browser = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")


def seen_in_browser(report, probe, scratch):
    """Load a report with a script added, and return the JSON that it has put in the title."""
    probed = report.absolute().with_name("probed.html")
    probed.write_text(report.read_text().replace("</body>", probe + "</body>"))
    flags = "--headless --disable-gpu --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update" + (" --no-sandbox" if os.geteuid() == 0 else "")
    browser = ["chromium", *flags.split(), f"--user-data-dir={scratch / 'profile'}", "--dump-dom"]
    shown = subprocess.run([*browser, probed.as_uri()], capture_output=True, text=True, check=True)
    return json.loads(html.unescape(re.search("<title>(.*)</title>", shown.stdout)[1]))
