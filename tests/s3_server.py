"""An S3 endpoint on loopback that records its requests, and fails those that a test chooses.

It forwards to a real server if it is given one. Otherwise it keeps the objects in memory.
"""

import http.client
import re
import sys
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, timezone
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from multiprocessing import get_context
from multiprocessing.managers import BaseManager
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape, unescape

KEY, SECRET = "test-key", "test-secret"
RESET = "reset"  # in place of a status: the connection is closed with no reply
CUT = "cut"  # in place of a status: the connection is closed in the middle of the reply
_CODES = {
    403: "AccessDenied",
    404: "NoSuchKey",
    409: "ConditionalRequestConflict",
    412: "PreconditionFailed",
    501: "NotImplemented",
    503: "SlowDown",
}


@dataclass
class Fault:
    pattern: str  # is looked for in lines such as "GET bucket/key" and "LIST bucket/prefix*"
    status: int | str
    times: float
    takes_effect: bool


@contextmanager
def s3_server(upstream=None):
    """The server has its own process, since deltalake holds the GIL during some requests."""
    with _Manager(ctx=get_context("spawn")) as manager:
        yield manager.S3Server(upstream)


class S3Server:
    def __init__(self, upstream):
        self.upstream, self.objects, self.lock = upstream, {}, threading.Lock()
        self.at_once = 0
        self.behave()
        self.listener = _Listener(("127.0.0.1", 0), _Handler)
        self.listener.reply = self._reply
        threading.Thread(target=self.listener.serve_forever, daemon=True).start()

    def options(self):
        """The keys are fixed, so that no client looks anywhere else for some."""
        return {
            "aws_endpoint_url": f"http://127.0.0.1:{self.listener.server_port}",
            "aws_allow_http": "true",
            "aws_region": "us-east-1",
            "aws_access_key_id": KEY,
            "aws_secret_access_key": SECRET,
        }

    def behave(self, delay=0.0, ignores_conditions=False, rejects_conditions=False):
        """Forget the faults and the requests so far."""
        self.faults, self.lines, self.sent_tokens, self.peak = [], [], set(), 0
        self.delay, self.ignores_conditions = delay, ignores_conditions
        self.rejects_conditions = rejects_conditions

    def fail(self, pattern, status, times=float("inf"), takes_effect=False):
        self.faults.append(Fault(pattern, status, times, takes_effect))

    def faults_to_come(self):
        return sum(fault.times for fault in self.faults)

    def requests(self):
        return self.lines

    def most_at_once(self):
        return self.peak

    def tokens(self):
        return self.sent_tokens

    def put(self, contents_by_key):
        self.objects |= {key: (data, time.time()) for key, data in contents_by_key.items()}

    def _reply(self, method, target, headers, body):
        """Return the status, the headers and the body."""
        url = urlsplit(target)
        key, query = unquote(url.path[1:]), dict(parse_qsl(url.query, keep_blank_values=True))
        line = f"{method} {key}"
        if "list-type" in query:
            line = f"LIST {key.rstrip('/')}/{query.get('prefix', '')}"
            line += "*" if "delimiter" in query else "**"
        elif "delete" in query:
            line = f"DELETE {key.rstrip('/')}/{' '.join(_keys_in(body))}"
        with self.lock:
            self.lines.append(line)
            self.sent_tokens.add(headers.get("X-Amz-Security-Token"))
            fault = next((f for f in self.faults if f.times and re.search(f.pattern, line)), None)
            if fault:
                fault.times -= 1
            self.at_once += 1
            self.peak = max(self.peak, self.at_once)
        try:
            time.sleep(self.delay)
            if fault and fault.status != CUT and not fault.takes_effect:
                return _error(fault.status)
            if self.rejects_conditions and "If-None-Match" in headers:
                return _error(501)
            if self.upstream:
                answer = self._forward(method, target, headers, body)
            else:
                with self.lock:
                    answer = self._answer(method, key, query, headers, body)
            if fault and fault.status == CUT:
                return CUT, *answer[1:]
            return _error(fault.status) if fault else answer
        finally:
            with self.lock:
                self.at_once -= 1

    def _forward(self, method, target, headers, body):
        with closing(http.client.HTTPConnection(urlsplit(self.upstream).netloc)) as connection:
            connection.request(method, target, body, headers)
            answer = connection.getresponse()
            kept = {k.title(): v for k, v in answer.getheaders()}
            kept.pop("Transfer-Encoding", None)
            return answer.status, kept, answer.read()

    def _answer(self, method, key, query, headers, body):
        if "list-type" in query:
            return 200, {}, self._listing(key.rstrip("/"), query)
        if "delete" in query:
            for each in _keys_in(body):
                self.objects.pop(f"{key.rstrip('/')}/{each}", None)
            gone = "".join(f"<Deleted><Key>{escape(k)}</Key></Deleted>" for k in _keys_in(body))
            return 200, {}, f"<DeleteResult>{gone}</DeleteResult>".encode()
        if "uploads" in query:
            return 200, {}, b"<Result><UploadId>1</UploadId></Result>"
        if "partNumber" in query:
            key = f"parts/{key}/{int(query['partNumber']):05}"
        elif "uploadId" in query:
            parts = sorted(each for each in self.objects if each.startswith(f"parts/{key}/"))
            self.objects[key] = b"".join(self.objects.pop(each)[0] for each in parts), time.time()
            return 200, {}, b"<Result><ETag>1</ETag></Result>"
        if method == "PUT":
            if "If-None-Match" in headers and key in self.objects and not self.ignores_conditions:
                return _error(412)
            self.objects[key] = body, time.time()
            return 200, {"ETag": "1"}, b""
        if method == "DELETE":
            self.objects.pop(key, None)
            return 204, {}, b""
        if key not in self.objects:
            return _error(404)
        data, written = self.objects[key]
        about = {"ETag": "1", "Last-Modified": formatdate(written, usegmt=True)}
        if "Range" not in headers:
            return 200, about, data
        first, last = headers["Range"].removeprefix("bytes=").split("-")
        start = int(first) if first else max(len(data) - int(last), 0)
        part = data[start : int(last) + 1 if first and last else None]
        about["Content-Range"] = f"bytes {start}-{start + len(part) - 1}/{len(data)}"
        return 206, about, part

    def _listing(self, bucket, query):
        prefix, entries = query.get("prefix", ""), {}
        after = query.get("continuation-token") or query.get("start-after", "")
        start = f"{bucket}/{prefix}"
        for key in [each for each in self.objects if each.startswith(start)]:
            data, written = self.objects[key]
            head, slash, _ = key.removeprefix(start).partition("/")
            if slash and "delimiter" in query:
                name = f"{prefix}{head}/"
                entries[name] = f"<CommonPrefixes><Prefix>{escape(name)}</Prefix></CommonPrefixes>"
            else:
                name, when = key.partition("/")[2], datetime.fromtimestamp(written, timezone.utc)
                entries[name] = (
                    f"<Contents><Key>{escape(name)}</Key><Size>{len(data)}</Size>"
                    f"<LastModified>{when:%Y-%m-%dT%H:%M:%S.%f}Z</LastModified></Contents>"
                )
        names = sorted(name for name in entries if name > after)
        page = "".join(entries[name] for name in names[:1000])
        if len(names) > 1000:
            page += "<IsTruncated>true</IsTruncated>"
            page += f"<NextContinuationToken>{escape(names[999])}</NextContinuationToken>"
        return f"<ListBucketResult>{page}</ListBucketResult>".encode()


class _Manager(BaseManager):
    pass


_Manager.register("S3Server", S3Server)


class _Listener(ThreadingHTTPServer):
    request_queue_size = 2048

    def handle_error(self, request, client_address):
        if not isinstance(sys.exc_info()[1], ConnectionError):  # a client may hang up at any time
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        sent = {name.title(): value for name, value in self.headers.items()}
        status, headers, data = self.server.reply(self.command, self.path, sent, body)
        self.close_connection = status in (RESET, CUT)
        if status == RESET:
            return
        if status == CUT:
            self.send_response_only(206 if "Content-Range" in headers else 200)
        else:
            self.send_response_only(status)
        for name, value in ({"Content-Length": len(data)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data[: len(data) // 2] if status == CUT else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond


def _error(status):
    return status, {}, f"<Error><Code>{_CODES.get(status, 'Other')}</Code></Error>".encode()


def _keys_in(body):
    return [unescape(key) for key in re.findall("<Key>(.*?)</Key>", body.decode())]
