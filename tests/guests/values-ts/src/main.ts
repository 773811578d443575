import { Cell, context, Joined, Refusal, State, signals } from "drp";
import type { Blueprint, Marks, Mood, Sample } from "wit";

type Groups = Map<string, Set<bigint>>;

function union(ours: Groups, theirs: Groups): Groups {
  for (const [key, numbers] of theirs) ours.set(key, numbers.union(ours.get(key) ?? numbers));
  return ours;
}

export default class Values extends State implements Blueprint {
  sample = new Cell<Sample>();
  marks = new Cell<Marks>();
  groups = new Joined(union);

  keep(sample: Sample, marks: Marks): void {
    this.sample.set(context.pin("sample", sample));
    this.marks.set(context.pin("marks", marks));
  }

  forward(to: string): void {
    signals.send(to, "accept", this.sample.get());
  }

  gather(key: string, n: bigint): void {
    this.groups.join(new Map([[key, new Set([n])]]));
  }

  import(mood: Mood): void {
    throw new Refusal(mood);
  }

  accept(sample: Sample): void {
    this.sample.set(sample);
  }

  kept(): Sample | undefined {
    return this.sample.get();
  }

  marked(): Marks | undefined {
    return this.marks.get();
  }

  gathered(key: string): bigint[] {
    return [...(this.groups.get()?.get(key) ?? [])].sort((a, b) => Number(a - b));
  }
}
