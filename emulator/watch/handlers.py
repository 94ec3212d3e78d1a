"""The page's requests. Each path starts with the token."""

from __future__ import annotations

import asyncio
import concurrent.futures
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, TypeVar

import msgspec
from tornado.web import Application, Finish, RequestHandler
from tornado.websocket import WebSocketHandler

from wncs.emulator.report.page import SHARED_SCRIPTS, asset, plotly_script
from wncs.emulator.support.errors import InputError, WncsError
from wncs.emulator.watch.charts import Moment
from wncs.emulator.watch.faults import Add, Lift, StrengthError
from wncs.emulator.watch.history import MOST_ROUNDS
from wncs.emulator.watch.listener import Listener
from wncs.emulator.watch.watched_run import WatchedRun

Result = TypeVar("Result")

MOST_REQUEST_BYTES = 1 << 16
_MOST_CHARTED = 8
_SCRIPTS = ("view", "buttons", "charts", "plants", "panels", "main")
_HEADERS = {
    # The report is opened from the page's memory, so its inline script falls under this too.
    "Content-Security-Policy": "default-src 'none'; script-src 'self' 'unsafe-inline'; "
    "style-src 'self' 'unsafe-inline'; img-src data: blob:; connect-src 'self'; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass
class Site:
    run: WatchedRun
    listener: Listener
    pages: set[WebSocketHandler] = field(default_factory=set)  # those that are open in a browser
    news: list[str] = field(default_factory=list)  # what all pages have been told
    report: bytes | None = None

    def tell_pages(self, **news: object) -> None:
        self.news.append(text := to_json(news).decode())
        for page in self.pages:
            _tell(page, text)


def application(site: Site) -> Application:
    routes = {
        r"(/|/live\.css|/live\.js|/plotly\.js)": _File,
        "/run": _Outline,
        "/(state|charts)": _State,
        "/faults": _Faults,
        "/report": _Report,
        "/news": _News,
    }
    return Application(
        [(f"/[^/]*{path}", handler) for path, handler in routes.items()],
        default_handler_class=_Unknown,
        log_function=lambda handler: None,  # a log would hold the token
        websocket_max_message_size=MOST_REQUEST_BYTES,
        site=site,
    )


def to_json(value: object) -> bytes:
    """NaN becomes null. A file's name need not be Unicode, and may be in any message."""
    try:
        return msgspec.json.encode(value)
    except UnicodeEncodeError:
        return msgspec.json.encode(_as_unicode(value))


def _as_unicode(value: object) -> object:
    if isinstance(value, dict):
        return {key: _as_unicode(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_as_unicode(each) for each in value]
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def in_thread(work: Callable[[], Result]) -> asyncio.Future[Result]:
    """Unlike `asyncio.to_thread`, it never keeps the process from ending."""
    future = concurrent.futures.Future[Result]()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(future)


class _Guarded(RequestHandler):
    @property
    def site(self) -> Site:
        site: Site = self.settings["site"]
        return site

    def set_default_headers(self) -> None:
        self.clear_header("Server")
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def compute_etag(self) -> None:
        return None

    def prepare(self) -> None:
        path, headers = self.request.path, self.request.headers
        if why := self.site.listener.refusal(path, headers.get("Host", ""), headers.get("Origin")):
            raise self.failure(403, why)

    def answer(self, value: object) -> None:
        self.set_header("Content-Type", "application/json")
        self.write(to_json(value))

    def failure(self, status: int, text: str) -> Finish:
        self.set_status(status)
        self.answer({"error": text})
        return Finish()


class _Unknown(_Guarded):
    def prepare(self) -> None:
        super().prepare()
        if self.request.path == f"/{self.site.listener.token}":
            self.redirect(f"{self.request.path}/")
            raise Finish
        raise self.failure(404, "there is no such page")


class _File(_Guarded):
    def get(self, path: str) -> None:
        if path == "/plotly.js":
            kind, parts = "javascript", [plotly_script()]
        elif path == "/live.js":
            shared = [asset(f"{name}.js") for name in SHARED_SCRIPTS]
            own = [_own_asset(f"{name}.js") for name in _SCRIPTS]
            kind, parts = "javascript", ['"use strict";', *shared, *own]
        elif path == "/live.css":
            kind, parts = "css", [asset("page.css"), _own_asset("page.css")]
        else:
            kind, parts = "html", [_own_asset("page.html")]
        self.set_header("Content-Type", f"text/{kind}; charset=utf-8")
        self.write("\n".join(parts))


class _Outline(_Guarded):
    def get(self) -> None:
        self.answer(self.site.run.outline())


class _State(_Guarded):
    def get(self, part: str) -> None:
        """A page that is frozen asks only for the charts, as they were at its own moment."""
        run, started = self.site.run, self.site.run.history.started
        charted = self._numbers("charted", range(len(started.plants)), _MOST_CHARTED)
        [rounds] = self._numbers("rounds", range(1, MOST_ROUNDS + 1), 1) or [1]
        if part == "state":
            self.answer(run.state(charted, rounds))
            return
        [done] = self._numbers("done", range(run.history.rounds + 1), 1) or [0]
        slots = range(done * started.symbols, (done + 1) * started.symbols + 1)
        [end] = self._numbers("end", slots, 1) or slots[:1]
        self.answer(run.charts.data(charted, rounds, Moment(done, end)))

    def _numbers(self, name: str, allowed: range, most: int) -> list[int]:
        try:
            numbers = [int(word) for word in self.get_query_argument(name, "").split(",") if word]
            if len(numbers) <= most and all(number in allowed for number in numbers):
                return numbers
        except ValueError:
            pass
        wanted = f"up to {most} of the numbers {allowed[0]} to {allowed[-1]}"
        raise self.failure(400, f"{name}: give {wanted}")


class _Faults(_Guarded):
    async def post(self) -> None:
        try:
            change = msgspec.json.decode(self.request.body, type=Add | Lift)
        except (ValueError, msgspec.DecodeError) as error:
            raise self.failure(400, f"this is no change of a fault: {error}") from None
        try:
            self.answer(await in_thread(lambda: self.site.run.change_faults(change)))
        except StrengthError as error:
            raise self.failure(422, str(error)) from None
        except WncsError as error:
            raise self.failure(409 if isinstance(error, InputError) else 502, str(error)) from None


class _Report(_Guarded):
    def get(self) -> None:
        if self.site.report is None:
            raise self.failure(404, "the report is made when the run ends")
        self.set_header("Content-Type", "text/html; charset=utf-8")
        self.write(self.site.report)


class _News(_Guarded, WebSocketHandler):
    """Tells a page that the run has ended. A hidden tab does not poll, but still gets this."""

    def open(self, *args: str, **kwargs: str) -> None:
        self.site.pages.add(self)
        for text in self.site.news:
            _tell(self, text)

    def on_message(self, message: str | bytes) -> None:
        self.close()

    def on_close(self) -> None:
        self.site.pages.discard(self)


def _tell(page: WebSocketHandler, text: str) -> None:
    if page.ws_connection and not page.ws_connection.is_closing():
        sent: asyncio.Future[Any] = page.write_message(text)
        sent.add_done_callback(lambda done: done.cancelled() or done.exception())  # it has left


def _own_asset(name: str) -> str:
    return (files("wncs.emulator.watch") / name).read_text("utf-8")
