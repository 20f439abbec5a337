"""Print shell lines that make uv install from wherever pip is set to."""

import ast
import shlex
import subprocess
import sys

NAMES = {
    "index-url": "UV_DEFAULT_INDEX",
    "extra-index-url": "UV_INDEX",
    "find-links": "UV_FIND_LINKS",
    "constraint": "UV_CONSTRAINT",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
}

listed = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
pip = dict(line.split("=", 1) for line in listed.splitlines())
uv = {"UV_INDEX_STRATEGY": "unsafe-best-match"}  # As pip does: the best version of all the indexes.
for section in ("global", "install", ":env:"):
    for key, name in NAMES.items():
        if value := ast.literal_eval(pip.get(f"{section}.{key}", "''")):
            uv[name] = ",".join(value.split()) if key == "find-links" else value.strip().replace("\n", " ")
for name, value in uv.items():
    print(f"export {name}={shlex.quote(value)}")
