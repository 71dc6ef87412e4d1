"""The app, as a browser without scripts would use it."""

import html
import io
import re
import time
import tomllib

from hydrostoch.app.server import create_app

OWN, TOKEN = "http://127.0.0.1:5001", "secret"
FLOWS = "When;Level;Gauged\n" + "".join(
    f"{2001 + n // 12}-{n % 12 + 1:02};{n}.5;{n + 10}.25\n" for n in range(72)
)


class Browser:
    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.app = folder, create_app(folder, TOKEN)
        self.client = self.app.test_client()
        self.get(f"/?token={TOKEN}")

    def get(self, path, **more):
        return self.client.get(path, base_url=OWN, **more)

    def form(self, page):
        """Every field as it is shown, which is what a browser sends if nothing is typed."""
        text = self.get(page).text
        hidden = {
            name: html.unescape(v)
            for name, v in re.findall(r'hidden" name="(.*?)" value="(.*?)"', text)
        }
        return (
            hidden
            | {name[4:]: v for name, v in hidden.items() if name.startswith("was:")}
            | {"roles": "", "units": ""}
        )

    def post(self, path, typed, page="/scheme", form=None):
        data = (form or self.form(page)) | typed
        return self.client.post(path, base_url=OWN, data=data, follow_redirects=True)

    def upload(self, name, text, kind="inflow"):
        return self.post(f"/flows/{kind}/file", {"upload": (io.BytesIO(text.encode()), name)}, "/")

    def finished(self, name):
        while (state := self.get(f"/progress/{name}").json["state"]) == "running":
            time.sleep(0.1)
        return state

    @property
    def text(self):
        return (self.folder / "study.toml").read_text()

    @property
    def shown_keys(self):
        """Those of the draft, if there is one."""
        return self.app.config["FOLDER"].read().document.unwrap()

    @property
    def keys(self):
        return tomllib.loads(self.text)
