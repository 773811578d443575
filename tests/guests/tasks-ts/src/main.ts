import { AddWinsSet, Cell, Counter, context, ensure, Joined, NestedList, Register, State, signals, Text } from "drp";
import type { Blueprint, Overview, Task } from "wit";
import { Probe } from "./probe.ts";

interface Progress {
  percent: number;
  days: number;
}

class Item extends State {
  number = new Cell<number>();
  title = new Text();
  tags = new AddWinsSet();
  progress = new Joined<Progress>((a, b) => ({ percent: Math.max(a.percent, b.percent), days: a.days | b.days }));
  done = new Cell<boolean>();
  source = new Register<string>();
}

/** A shared task list. */
export default class Tasks extends Probe implements Blueprint {
  static ranks = { finishAll: 1 };

  name = new Cell<string>();
  items = new NestedList(() => new Item());
  added = new Counter();
  clashes = new Counter();
  upgrades = new Counter();

  create(name: string): void {
    this.name.set(name);
  }

  migrate(): void {
    this.upgrades.add(1);
  }

  add(at: number | null, title: string): number {
    const number = this.insert(at, title).number.get() ?? 0;
    context.emit("added", [number, title]);
    return number;
  }

  edit(index: number, at: number, remove: number, insert: string): void {
    this.item(index).title.splice(at, remove, insert);
  }

  remove(index: number): void {
    this.items.remove(index);
  }

  tag(index: number, tag: string): void {
    this.item(index).tags.add(tag);
  }

  untag(index: number, tag: string): void {
    this.item(index).tags.delete(tag);
  }

  report(index: number, percent: number, day: number): void {
    ensure(percent <= 100 && day < 7, `${percent} percent on day ${day} is out of range`);
    this.item(index).progress.join({ percent, days: 1 << day });
  }

  finishAll(): void {
    for (const item of this.items.items()) item.done.set(true);
  }

  rename(name: string): void {
    if (this.name.raced()) this.clashes.add(1);
    this.name.set(name);
  }

  copy(index: number, to: string): void {
    signals.send(to, "take", this.item(index).title.get());
  }

  handOver(index: number, to: string): void {
    ensure(context.hasRole("admin"), "only an admin can hand a task over");
    signals.post(to, "take", this.item(index).title.get());
    this.items.remove(index);
  }

  take(title: string): void {
    ensure(this.name.get() !== "closed", "this list is closed");
    const item = this.insert(null, title);
    const sender = signals.sender();
    if (!sender) return;
    item.source.set(sender.object);
    item.tags.add(sender.certified ? "certified" : "claimed");
  }

  refused(_function: string, args: string): void {
    const target = signals.certifiedSender().object;
    const [title]: [string] = JSON.parse(args);
    const item = this.insert(null, title);
    item.source.set(target);
    item.tags.add("returned");
  }

  tasks(): Task[] {
    return this.items.items().map((item) => ({
      number: item.number.get() ?? 0,
      title: item.title.get(),
      tags: item.tags.items(),
      ...(item.progress.get() ?? { percent: 0, days: 0 }),
      done: item.done.get() ?? false,
      source: item.source.get() ?? null,
    }));
  }

  slice(start: number, count: number | null): [number[], number[]] {
    const values = count === null ? [...this.list.iterate(start)] : this.list.page(start, count);
    const items = count === null ? [...this.items.iterate(start)] : this.items.page(start, count);
    return [values, items.map((item) => item.number.get() ?? 0)];
  }

  summary(): Overview {
    const [clashes, upgrades] = [this.clashes.value(), this.upgrades.value()];
    return { name: this.name.get() ?? "", length: this.items.length, clashes, upgrades };
  }

  private insert(at: number | null, title: string): Item {
    ensure(title !== "", "a task needs a title");
    const item = at === null ? this.items.push() : this.items.insert(at);
    this.added.add(1);
    item.number.set(context.pin("number", Number(this.added.value())) >>> 0);
    item.title.splice(0, 0, title);
    return item;
  }

  private item(index: number): Item {
    const item = this.items.get(index);
    ensure(item, "the task was removed");
    return item;
  }
}
