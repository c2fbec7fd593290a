import json, os

T = json.loads(os.environ.get("SBCF_TUNE", "{}"))
