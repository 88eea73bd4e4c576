"""Reading and using the dashboard."""

from playwright.sync_api import expect

from tests.waiting import wait_until


def ask(page, *rows):
    """Send a request from the station in each of these rows of the list."""
    for row in rows:
        page.locator(".station").nth(row).click()


def expect_texts(page, **texts):
    for name, text in texts.items():
        expect(page.locator("#" + name.replace("_", "-"))).to_have_text(text)


def hurry_until(page, condition):
    """Let the polls come round without waiting for their timers."""
    wait_until(lambda: condition() or page.clock.fast_forward(2500))


def shows(page, selector, text):
    return lambda: any(text in found for found in page.locator(f"{selector}:visible").all_text_contents())


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
