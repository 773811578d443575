// This node's place in the network.

import { type Child, h } from "../ui/dom.ts";
import type { NodeInfo, Peer } from "./api.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

export function peersPage(view: View): Child {
  const connect = (): void => {
    const address = ui.textInput("/ip4/192.0.2.7/tcp/4001");
    const body = ui.labelled("Address", address, "The other node lists its addresses on this same page.");
    ui.ask("Connect to a peer", "Connect", body, () =>
      view.send("POST", "/v1/peers", { address: address.value.trim() }),
    );
  };
  const whole = (text: string): Child => h("div", {}, ui.copyable(text, text));
  const place = (address: string): Child => h("div", {}, ui.copyable(address, address.replace(/\/p2p\/\w+$/, "")));
  const node = view.live(
    () => view.get<NodeInfo>("/v1/node"),
    ({ id, peer, addresses, online }) => [
      !online && h("p.notice.warn", {}, "All links are cut. Writes go on here, and merge when the links are healed."),
      ui.card(
        "This node",
        ui.action(
          online ? "Cut links" : "Heal links",
          () => view.send("PUT", "/v1/network", { online: !online }),
          "small",
        ),
        ui.facts({
          Key: whole(id),
          "Peer id": whole(peer),
          Addresses: addresses.length > 0 ? addresses.map(whole) : "Not listening",
        }),
      ),
    ],
  );
  const peers = view.live(
    () => view.get<{ peers: Peer[] }>("/v1/peers"),
    ({ peers }) => {
      if (peers.length === 0)
        return ui.empty("No peers", "Connect to one by its address, or subscribe to an object with a ticket.");
      const rows = peers.map(({ peer, addresses }) => [whole(peer), addresses.map(place)]);
      return ui.table(["Peer id", "Connected at"], rows);
    },
  );
  return [
    ui.heading("Peers", "The nodes that this one is connected to.", ui.action("Connect", connect, "primary")),
    node,
    ui.card("Connected", null, peers),
  ];
}
