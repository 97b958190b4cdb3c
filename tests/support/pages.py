"""A page's forms as a browser would send them, with no browser."""

import html
import re
from html.parser import HTMLParser

from tests.support.local import HTML


class _Forms(HTMLParser):
    def __init__(self):
        super().__init__()
        self.forms, self.form, self.field = [], None, None

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.forms.append(form := {"action": given.get("action"), "values": {}})
            self.form = form["values"]
        elif self.form is None:
            return
        elif tag == "input" and given.get("type") not in ("file", "radio", "checkbox") and "name" in given:
            self.form[given["name"]] = given.get("value") or ""
        elif tag in ("select", "textarea"):
            self.field = given["name"], tag
            self.form |= {given["name"]: ""} if tag == "textarea" else {}
        elif tag == "option" and self.field and ("selected" in given or self.field[0] not in self.form):
            self.form[self.field[0]] = given["value"]

    def handle_data(self, data):
        if self.field and self.field[1] == "textarea":
            self.form[self.field[0]] += data.replace("\n", "\r\n")

    def handle_endtag(self, tag):
        self.field = None if tag in ("select", "textarea") else self.field
        self.form = None if tag == "form" else self.form


class Page:
    def __init__(self, api, path=None, answer=None):
        self.api = api
        answer = answer or api.http.get(path, headers=HTML)
        assert answer.status_code == 200, answer.text
        self.url, self.text = answer.url, answer.text

    def send(self, name, /, files=None, where=None, **typed):
        """The first form of that name, or the one whose fields are as `where` says. Returns the page that follows."""
        parser = _Forms()
        parser.feed(self.text)
        wanted = {"form": name} | (where or {})
        form = next(each for each in parser.forms if wanted.items() <= each["values"].items())
        assert typed.keys() - {"decision", "despite", "anyway"} <= form["values"].keys()
        sent = form["values"] | typed
        return Page(
            self.api, answer=self.api.http.post(form["action"] or self.url, data=sent, files=files, headers=HTML)
        )

    def go_on(self, name):
        """Press the button that a question offers."""
        return self.send(name, anyway=re.search(r'name="anyway" value="(\w+)"', self.text)[1])

    def said(self, *kinds):
        """The text of its messages of these classes."""
        found = re.findall(
            rf'<(?:p|div) class="(?:{"|".join(kinds)})[ "][^>]*role=[^>]*>(.*?)</(?:p|div)>', self.text, re.S
        )
        return html.unescape(re.sub("<.*?>", "", " ".join(found)))
