"""A prosumer that needs nothing of twoloop but docs/protocol.md. Port it to any language.

It draws 3 kW at a price of zero, and 1 kW less for every 100 per MWh. To take the place of a
prosumer that `twoloop split` made: python tiny_prosumer.py DIR/prosumers/NAME 127.0.0.1:8750
"""

import json
import sys
import tomllib
from pathlib import Path

from websockets.sync.client import connect


class Prosumer:
    def __init__(self, party, name, free_kw=3.0, slope=0.01):
        self.party, self.name, self.free_kw, self.slope = party, name, free_kw, slope
        self.clearing, self.bid, self.bills = None, 0, {}

    def message(self, kind, about, **content):
        stamp = {name: about.get(name, 0) for name in ("day", "clearing", "round")}
        return {"version": 1, "kind": kind, "sender": self.party, **stamp, **content}

    def answer(self, call):
        """None where the protocol wants no answer."""
        if call["kind"] == "enrol":
            if call["clearing"] != self.clearing:
                self.clearing, self.bid, self.hours = call["clearing"], 0, call["step_minutes"] / 60
            rows = {"size_kw": [self.free_kw], "blocks": [1], "is_reactive": [False]}
            kvar = [[0] * call["steps"]]
            return self.message("registration", call, prosumers=[self.name], kvar=kvar, **rows)
        if call["kind"] == "invite":
            if self.bid in (0, call["holds"]):  # or else its last bid is still on its way
                self.bid, self.bid_at = call["round"], call["price_per_mwh"][0]
            steps = len(self.bid_at)
            line = {"free_kw": [[self.free_kw] * steps], "bid_slope": [[self.slope] * steps]}
            net_kw = [[self.free_kw - self.slope * price for price in self.bid_at]]
            return self.message(
                "bid", call, bid=self.bid, net_kw=net_kw, keeps_binaries=[True], **line
            )
        if call["kind"] == "price":
            if not self.bid or self.bid != call["holds"]:
                return self.message("progress", call, bid=0, residuals=[[0, 0, 0, 0]])
            off = [abs(a - b) for a, b in zip(self.bid_at, call["price_per_mwh"][0], strict=True)]
            squares = sum(value**2 for value in off)
            residuals = [[self.slope * squares, self.free_kw * squares, max(off), 0]]
            return self.message("progress", call, bid=self.bid, residuals=residuals)
        if call["kind"] in ("quote", "saving"):
            return self.message("gain", call, gain=[0])
        if call["kind"] == "result":
            pairs = zip(call["net_kw"][0], call["billed_per_mwh"][0], strict=True)
            hours = 24 / len(call["net_kw"][0]) if self.clearing is None else self.hours
            self.bills[call["day"]] = sum(kw * price for kw, price in pairs) * hours / 1000
            return self.message("ready", {"day": call["day"]})
        return None

    def run(self, address, key):
        headers = {"Authorization": f"Bearer {key}"}
        with connect(f"ws://{address}/", additional_headers=headers, proxy=None) as self.socket:
            self.send(self.message("ready", {"day": max(self.bills, default="")}))
            for call in map(json.loads, self.socket):
                if call["kind"] == "end":
                    return
                if call["kind"] == "refused":
                    print("Refused, since", call["reason"])
                if answer := self.answer(call):
                    self.send(answer)

    def send(self, message):
        self.socket.send(json.dumps(message))


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    party = tomllib.loads((folder / "party.toml").read_text("utf-8"))["party"]
    prosumer = Prosumer(party["name"], party["prosumers"][0])
    prosumer.run(sys.argv[2], (folder / "key.txt").read_text().strip())
    for day, bill in prosumer.bills.items():
        print(f"{day}: {bill:.2f}")
