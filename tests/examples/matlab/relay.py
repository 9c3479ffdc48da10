"""Send the HTTP request that a JSON file describes, and print the body of the response."""

import http.client
import json
import sys
from pathlib import Path
from urllib.parse import urlsplit

request = json.loads(Path(sys.argv[1]).read_text())
url = urlsplit(request["url"])
connection = http.client.HTTPConnection(url.netloc)
headers = {field["Name"]: field["Value"] for field in request["header"]}
connection.request(request["method"], f"{url.path}?{url.query}", bytes(request["body"]) or None, headers)
sys.stdout.buffer.write(connection.getresponse().read())
