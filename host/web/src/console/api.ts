// The replies that the console reads. host/cli/openapi.json is their definition.

import type { Call, Limits, WitType } from "../client.ts";

export type NodeInfo = {
  id: string;
  addresses: string[];
  peer: string;
  version: string;
  archive: boolean;
  online: boolean;
};
export type Peer = { peer: string; addresses: string[] };
export type Task = { kind: string; subject: string; done: number; total: number | null };
export type Token = { id: string; name: string; objects: string[]; access: string; origins: string[] };

export type Param = { name: string; type: WitType };
export type Func = { name: string; params: Param[]; result: WitType | null; rank: number; signature: string };
export type Abi = { create: Func | null; updates: Func[]; queries: Func[]; receivers: Func[] };
export type Blueprint = { blueprint: string; name: string | null; size: number };

export type ObjectSummary = {
  object: string;
  name: string | null;
  blueprint: string;
  subscribed: boolean;
  vertices: number;
  epoch: number;
};
export type ObjectInfo = ObjectSummary & {
  state_hash: string | null;
  heads: string[];
  access: "open" | "members";
  creator: string;
  owner: string;
  keepers: string[];
  format: 1 | 2;
  limits: Limits;
  forked_from: string | null;
  pending: number;
  final: number;
  peers: number;
  paused: string | null;
  alarms: string[];
  forks: { author: string; seq: number; vertices: string[] }[];
  shut_out: number;
  outbox: number;
  trusted: [number, number][];
};
export type Members = { owner: string; members: { who: string; roles: string[] }[] };
export type Entry = {
  position: number;
  vertex: string;
  author: string;
  seq: number;
  deps: string[];
  time: number;
  epoch: number;
  kind: string;
  calls: Call[];
  summary: string;
  status: "applied" | "void" | "unknown";
  reason: string | null;
  final: boolean;
  forked: boolean;
  events: { name: string; data: string }[];
  signals: { object: string; certified: boolean }[];
  origin: { object: string; vertex: string | null; certified: boolean } | null;
};
export type Log = { entries: Entry[]; total: number; more: boolean };
export type Resent = { vertices: string[]; failed: { vertex: string; reason: string }[] };
export type Certificate = {
  epoch: number;
  hash: string;
  state_root: string;
  signers: string[];
  keepers: string[];
  blueprint: string;
  vertices: number;
  trusted: boolean;
};
