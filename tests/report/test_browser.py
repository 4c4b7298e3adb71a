"""The page in a real browser."""

import json
import os
import re
import shutil
import subprocess

import pytest

from tests.conftest import TINY

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
# Loads the page in a frame as narrow as a phone, and writes down what it sees there.
PROBE = """<iframe src="o/report.html" width="360" onload="
  const page = this.contentDocument;
  document.body.textContent = 'SEEN' + JSON.stringify({
    images: [...page.images].map(image => image.naturalWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    fetched: this.contentWindow.performance.getEntriesByType('resource').length,
    scripts: page.scripts.length,
    label: page.querySelector('td').textContent.length,
    headings: [...page.querySelectorAll('h2')].map(heading => heading.textContent),
  }) + 'SEEN'"></iframe>"""


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on the PATH")
def test_the_page_loads_offline_and_fits_a_phone(bpr):
    label = "<script>alert(1)</script>"
    bpr.write("c.yaml", TINY.replace("figures: none", f"solvers: {{name: ml, label: {label}}}"))
    bpr("run", "c.yaml", "--out", "o")
    shutil.rmtree(bpr.folder / "o" / "figures")
    flags = [
        *["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
        *["--disable-background-networking", "--disable-component-update"],
        "--allow-file-access-from-files",
        f"--user-data-dir={bpr.folder / 'profile'}",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    command = [BROWSER, *flags, "--dump-dom", bpr.write("probe.html", PROBE).as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(re.search("SEEN({.*})SEEN", dom)[1])
    assert len(seen["images"]) == 2 and min(seen["images"]) > 500
    assert (seen["overflow"], seen["fetched"], seen["scripts"], seen["label"]) == (
        0,
        0,
        0,
        len(label),
    )
    assert seen["headings"] == ["Figures", "Summary", "Reproduce", "Config, with every default"]
