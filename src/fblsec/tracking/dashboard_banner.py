"""Show the best setting of a search on the first screen of the Optuna dashboard.

The dashboard's own card for the best trial is far down its page. So a small script adds a banner.
"""

import re
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from optuna.storages import BaseStorage

from fblsec.tracking.shared_study import BEST_SETTING
from fblsec.tracking.viewer_links import read_response

_SCRIPT_PATH = "/fblsec/banner.js"
_TEXT_PATH = "/fblsec/banner"  # the path of the dashboard's page follows it
_SCRIPT = f"""
const banner = document.body.appendChild(document.createElement("div"));
banner.style = "position: fixed; bottom: 0; left: 65px; right: 0; z-index: 1100; " +
  "padding: 10px 16px; background: #fdf6e3; color: #1a1a1a; font: 16px sans-serif";
banner.hidden = true;
let shownPage;
setInterval(async () => {{
  if (shownPage === location.pathname) return;
  shownPage = location.pathname;
  banner.textContent = await (await fetch("{_TEXT_PATH}" + shownPage)).text();
  banner.hidden = !banner.textContent;
}}, 300);
"""


def with_banner(dashboard: WSGIApplication, storage: BaseStorage) -> WSGIApplication:
    """Wrap the dashboard, so that its pages show the banner."""

    def application(request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Serve the script or the banner's text, or add the script to a page."""
        path = request["PATH_INFO"]
        if path == _SCRIPT_PATH:
            start_response("200 OK", [("Content-Type", "text/javascript")])
            return [_SCRIPT.encode()]
        if path.startswith(_TEXT_PATH):
            start_response("200 OK", [("Content-Type", "text/plain; charset=utf-8")])
            return [_banner_text(storage, path).encode()]
        if not path.startswith("/dashboard"):
            return dashboard(request, start_response)
        # The browser may have cached the page without the script.
        uncached = {key: value for key, value in request.items() if not key.startswith("HTTP_IF_")}
        status, headers, body = read_response(dashboard, uncached)
        script = f'<script defer src="{_SCRIPT_PATH}"></script>'
        start_response(status, [pair for pair in headers if pair[0].lower() != "content-length"])
        return [body.replace(b"</head>", f"{script}</head>".encode())]

    return application


def _banner_text(storage: BaseStorage, path: str) -> str:
    """Return the best setting of a page's study. For the list of studies, take the latest one."""
    if study_page := re.search(r"/studies/(\d+)", path):
        try:
            return storage.get_study_user_attrs(int(study_page[1])).get(BEST_SETTING, "")
        except KeyError:  # there is no such study
            return ""
    for study in reversed(storage.get_all_studies()):
        if BEST_SETTING in study.user_attrs:
            return f"{study.study_name}. {study.user_attrs[BEST_SETTING]}"
    return ""
