"""The Florida scrub jay as a page with sliders.

With ``--picture`` it also takes a screenshot, which needs playwright and chromium.
"""

import shutil
import sys

import lcgraph as lc

page = lc.explore(lc.example("scrub_jay"), "scrub_jay_explorer.html")
print(f"Open {page.path} in a browser.")

if "--picture" in sys.argv:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1280, "height": 720}, device_scale_factor=1.5)
        tab.goto(f"{page.path.resolve().as_uri()}#PE=0.85")
        tab.hover("[data-parameter=PE] label")
        tab.screenshot(path="explorer.png")
