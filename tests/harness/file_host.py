"""A host of lists and CRLs that can be made to hang, or to be slow."""

import hashlib
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Self


class FileHost:
    """Serves a folder with entity tags, while the `with` block lasts."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).resolve()
        self.folder.mkdir(exist_ok=True)
        self.answers: list[tuple[str, int]] = []
        self.is_down = False
        self._may_answer = threading.Event()
        self._may_answer.set()

    def hang(self) -> None:
        """Requests are taken, and get no answer until `resume`."""
        self._may_answer.clear()

    def resume(self) -> None:
        self._may_answer.set()

    def put(self, path: str, content: str | bytes) -> str:
        """Gives the file's address."""
        draft = self.folder / f"{path}.draft"
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        draft.replace(self.folder / path)
        return f"{self.url}/{path}"

    def __enter__(self) -> Self:
        host = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                host._may_answer.wait()
                # The caller may have given up meanwhile.
                with suppress(ConnectionError):
                    self.answer()

            def answer(self) -> None:
                file = host.folder / self.path.lstrip("/")
                content = file.read_bytes() if file.is_file() else b""
                tag = f'"{hashlib.sha256(content).hexdigest()}"'
                is_unchanged = self.headers.get("if-none-match") == tag
                status = 503 if host.is_down else 404 if not content else 304 if is_unchanged else 200
                host.answers.append((self.path, status))
                self.send_response(status)
                self.send_header("etag", tag)
                self.end_headers()
                self.wfile.write(content if status == 200 else b"")

            def log_message(self, *_: object) -> None:
                pass

        class Server(ThreadingHTTPServer):
            # The lists below a list of lists are all fetched at once.
            request_queue_size = 128

        self._server = Server(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.is_down = True
        self.resume()
        self._server.shutdown()
        self._server.server_close()
