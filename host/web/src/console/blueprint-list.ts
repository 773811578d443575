// Names for blueprints, wherever one is shown or picked.

import { DrpError } from "../client.ts";
import { h } from "../ui/dom.ts";
import type { Blueprint } from "./api.ts";
import type { View } from "./view.ts";
import { choice, short } from "./widgets.ts";

/** Empty for a limited token, whose pages then show hashes. */
export async function listBlueprints(view: View): Promise<Blueprint[]> {
  try {
    return (await view.get<{ blueprints: Blueprint[] }>("/v1/blueprints")).blueprints;
  } catch (error) {
    if (error instanceof DrpError && error.code === "forbidden") return [];
    throw error;
  }
}

export function blueprintLink(hash: string, known: Blueprint[]): HTMLElement {
  const name = known.find(({ blueprint }) => blueprint === hash)?.name;
  return h("a", { href: `#/blueprints/${hash}` }, name ?? h("code", {}, short(hash)));
}

export async function blueprintChoice(view: View, preferred?: string): Promise<HTMLSelectElement> {
  const { blueprints } = await view.get<{ blueprints: Blueprint[] }>("/v1/blueprints");
  const select = choice(blueprints.map(({ blueprint, name }) => [blueprint, name ?? short(blueprint)]));
  if (preferred) select.value = preferred;
  return select;
}
