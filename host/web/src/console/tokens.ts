// Limited tokens for apps.

import { type Child, h } from "../ui/dom.ts";
import type { ObjectSummary, Token } from "./api.ts";
import type { View } from "./view.ts";
import * as ui from "./widgets.ts";

export function tokensPage(view: View): Child {
  const revoke = ({ id, name }: Token): void =>
    ui.ask(`Revoke ${name}?`, "Revoke", h("p.muted", {}, "Apps that hold it lose their access at once."), () =>
      view.send("DELETE", `/v1/tokens/${encodeURIComponent(id)}`),
    );
  const row = (token: Token, names: Record<string, string | null>): Child[] => [
    token.name,
    ui.badge(token.access, token.access === "write" ? "warn" : ""),
    h("span.row", {}, ...token.objects.map((id) => ui.objectLink(id, names[id]))),
    token.origins.join(", ") || h("span.muted", {}, "none"),
    ui.action("Revoke", () => revoke(token), "small.danger"),
  ];
  const load = async () => {
    const [{ tokens }, { objects }] = await Promise.all([
      view.get<{ tokens: Token[] }>("/v1/tokens"),
      view.get<{ objects: ObjectSummary[] }>("/v1/objects"),
    ]);
    return { tokens, names: Object.fromEntries(objects.map(({ object, name }) => [object, name])) };
  };
  const list = view.live(load, ({ tokens, names }) =>
    tokens.length === 0
      ? ui.empty("No limited tokens", "Give each app its own, so that none has to hold the operator's.")
      : ui.table(
          ["Name", "Access", "Objects", "Origins", "#"],
          tokens.map((token) => row(token, names)),
        ),
  );
  const add = ui.action("New token", () => create(view), "primary");
  return [ui.heading("Tokens", "Revocable access to chosen objects.", add), h("section.card", {}, list)];
}

function create(view: View): void {
  const name = ui.textInput();
  const objects = ui.textInput();
  const access = ui.choice([
    ["read", "Read"],
    ["write", "Read and write"],
  ]);
  const origins = ui.textInput("http://localhost:5173", false);
  const body = [
    ui.labelled("Name", name),
    ui.labelled("Objects", objects, "Names or ids, with spaces between."),
    ui.labelled("Access", access),
    ui.labelled("Origins", origins, "The web pages that may use it. A program outside a browser needs none."),
  ];
  ui.ask("New token", "Create", body, async () => {
    const { token } = await view.send<{ token: string }>("POST", "/v1/tokens", {
      name: name.value.trim(),
      objects: ui.words(objects.value),
      access: access.value,
      origins: ui.words(origins.value),
    });
    ui.reveal("The new token", "Copy it now. The node will not show it again.", token);
  });
}
