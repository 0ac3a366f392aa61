"""Print the tests that a pytest run skipped, one to a line, from its JUnit report."""

import sys
from pathlib import Path
from xml.etree import ElementTree

for case in ElementTree.parse(sys.argv[1]).iter("testcase"):
    if case.find("skipped") is not None:
        module, name = case.attrib["classname"], case.attrib["name"]
        # A file that skipped as a whole has its own name in place of a test's.
        path = Path(*(module or name).split(".")).with_suffix(".py")
        print(f"{path}::{name}" if module else path)
