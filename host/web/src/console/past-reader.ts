// Reads a query at the version that the user has moved to. One request runs at a time, and moves made meanwhile count as one.

import { DrpError, type ObjectHandle, type Versions } from "../client.ts";
import { coalesce } from "../ui/refresh.ts";
import { type Aim, nameOf, type Place, Timeline } from "./timeline.ts";

export type Question = { name: string; args: unknown[] };
/** What was found. It stops short where a request failed, and has no answer without a question. */
export type Reading = { place?: Place; found?: Versions; answer?: { result: unknown }; error?: unknown };

export class PastReader {
  readonly timeline: Timeline;
  readonly #object: ObjectHandle;
  readonly #show: (reading: Reading) => void;
  readonly #run = coalesce(() => this.#read(), 0);
  #aim: Aim = { latest: true };
  /** Steps from the aim that are not taken yet, as they may lead into an epoch of unknown size. */
  #steps = 0;
  #question: Question | undefined;
  #isStale = false;
  #last: { key: string; question: Question | undefined; reading: Reading } | undefined;
  #isSettled = false;
  #isStopped = false;

  constructor(object: ObjectHandle, latest: Versions, show: (reading: Reading) => void) {
    this.#object = object;
    this.#show = show;
    this.timeline = new Timeline(latest, (at) => object.versions(at));
  }

  get aim(): Aim {
    return this.#aim;
  }

  /** Whether the last reading is the one that the user asked for last. */
  get isSettled(): boolean {
    return this.#isSettled;
  }

  ask(question: Question | undefined): void {
    this.#question = question;
    this.#unsettle();
  }

  go(aim: Aim): void {
    [this.#aim, this.#steps] = [aim, 0];
    this.#unsettle();
  }

  step(direction: -1 | 1): void {
    this.#steps += direction;
    this.#unsettle();
  }

  /** Learns of new versions, and of those that the node has dropped. */
  refresh(): void {
    this.#isStale = true;
    this.#run();
  }

  stop(): void {
    this.#isStopped = true;
  }

  #unsettle(): void {
    this.#isSettled = false;
    this.#run();
  }

  async #read(): Promise<void> {
    if (this.#isStopped) return;
    const question = this.#question;
    let [aim, reading]: [Aim, Reading] = [this.#aim, {}];
    try {
      const steps = this.#steps;
      if (this.#isStale) {
        this.#isStale = false;
        this.timeline.latest = await this.#object.versions();
      }
      const place = await this.timeline.locate(aim, steps);
      if (this.#aim === aim) {
        const follows = nameOf(place) === nameOf(this.timeline.latest) && ("latest" in aim || steps > 0);
        aim = follows ? { latest: true } : place;
        [this.#aim, this.#steps] = [aim, this.#steps - steps];
      }
      reading = await this.#readAt(place, question);
    } catch (error) {
      reading = { error };
    }
    this.#isSettled = this.#aim === aim && this.#question === question && (this.#steps === 0 || !reading.place);
    if (this.#question === question) this.#show(reading);
  }

  async #readAt(place: Place, question: Question | undefined): Promise<Reading> {
    const { latest } = this.timeline;
    const at = nameOf(place);
    // A place reads the same until the node first reaches it, ends its epoch or drops that.
    const stage = place.epoch < latest.epoch ? "ended" : place.count <= latest.count;
    const key = `${at} ${stage} ${this.timeline.keeps(place.epoch)}`;
    if (this.#last?.key === key && this.#last.question === question) return this.#last.reading;
    const reading: Reading = { place };
    try {
      reading.found = at === nameOf(latest) ? latest : await this.#object.versions(at);
      if (question) reading.answer = await this.#object.read(question.name, question.args, { at });
    } catch (error) {
      reading.error = error;
      if (error instanceof DrpError && error.transient) return reading;
    }
    this.#last = { key, question, reading };
    return reading;
  }
}
