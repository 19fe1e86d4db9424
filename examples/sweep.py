"""Sweeps the weight between two tags, and prints each one's harvest in µW."""

import json
import sys
import time
from urllib.request import Request, urlopen

api = sys.argv[1].rstrip("/") + "/api/v1"
for weight in (0, 0.25, 0.5, 0.75, 1):
    body = json.dumps({"weights": [weight, 1 - weight]}).encode()
    headers = {"Content-Type": "application/json"}
    urlopen(Request(f"{api}/beam", body, headers, method="PATCH"))
    time.sleep(1.2)  # recent figures cover one second
    tags = json.load(urlopen(f"{api}/status"))["tags"]
    print(weight, [round(tag["recent"]["harvest_uw_estimated"], 1) for tag in tags])
