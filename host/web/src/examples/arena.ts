// Colliding circles on the `physics` blueprint. Each peer drives and ticks its own.

import type { Call } from "../client.ts";
import { fill, h, hue, pause, svg } from "../ui/dom.ts";
import { type Side, stage } from "./stage.ts";

type Player = { id: string; x: number; y: number; vx: number; vy: number; radius: number };
type Vector = [x: number, y: number];

const TICK_MS = 1000 / 60;
/** After a stall the circle loses time instead of leaping. */
const MAX_TICKS = 6;
/** The speed that a tick adds under power, and the share that it loses. Drag lets an idle page stop writing. */
const THRUST = 22;
const DRAG = 0.035;
const REST_SPEED = 8;
/** How long a circle heads for a click, which it may never reach. */
const CHASE_MS = 4000;
const KEYS: Record<string, Vector> = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
  KeyA: [-1, 0],
  KeyD: [1, 0],
  KeyW: [0, -1],
  KeyS: [0, 1],
};

async function arena(side: Side): Promise<HTMLElement> {
  const { name, object, key, report } = side;
  const { width, height } = await object.query<{ width: number; height: number }>("arena");
  if (!(await object.query<Player[]>("players")).some(({ id }) => id === key)) await object.call("join");

  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}` });
  const field = h("div.field", { tabindex: 0, role: "application", "aria-label": `Arena on ${name}` }, picture);
  const circle = ({ id, x, y, radius }: Player): SVGElement =>
    svg(
      `g.${hue(id === key ? 0 : 1)}`,
      {},
      id === key && svg("circle.halo", { cx: x, cy: y, r: radius + 12 }),
      svg("circle.player", { cx: x, cy: y, r: radius, "data-player": id }),
    );
  let own: Player | undefined;
  const draw = (players: Player[]): void => {
    own = players.find(({ id }) => id === key);
    fill(picture, players.map(circle));
  };
  object.watch("players", [], draw, report);
  void play(side, () => own, controls(field, width));
  return field;
}

/** Listens to keys and the pointer, and returns the direction that they ask for. */
function controls(field: HTMLElement, width: number): (player: Player) => Vector {
  const held = new Set<string>();
  let goal: { x: number; y: number; until: number } | undefined;
  const aim = (event: PointerEvent): void => {
    if (event.buttons !== 1) return;
    const box = field.getBoundingClientRect();
    const scale = width / box.width;
    goal = { x: (event.x - box.x) * scale, y: (event.y - box.y) * scale, until: performance.now() + CHASE_MS };
  };
  field.addEventListener("pointerdown", aim);
  field.addEventListener("pointermove", aim);
  field.addEventListener("keydown", (event) => {
    if (!KEYS[event.code] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    held.add(event.code);
    goal = undefined;
  });
  field.addEventListener("keyup", (event) => held.delete(event.code));
  field.addEventListener("blur", () => held.clear());
  return ({ x, y, radius }) => {
    if (goal && (performance.now() > goal.until || Math.hypot(goal.x - x, goal.y - y) < 2 * radius)) goal = undefined;
    const along = (axis: 0 | 1): number => [...held].reduce((sum, code) => sum + (KEYS[code]?.[axis] ?? 0), 0);
    return goal ? [goal.x - x, goal.y - y] : [along(0), along(1)];
  };
}

async function play(side: Side, own: () => Player | undefined, steer: (player: Player) => Vector): Promise<never> {
  for (let clock = performance.now(); ; ) {
    await pause(clock + TICK_MS - performance.now());
    const due = Math.floor((performance.now() - clock) / TICK_MS);
    clock += due * TICK_MS;
    const player = own();
    const calls = player && due > 0 ? step(player, steer(player), Math.min(due, MAX_TICKS)) : [];
    if (calls.length > 0) await side.object.batch(calls).then(() => side.report(null), side.report);
  }
}

function step({ vx, vy }: Player, [dx, dy]: Vector, ticks: number): Call[] {
  const [push, speed] = [Math.hypot(dx, dy), Math.hypot(vx, vy)];
  if (push === 0 && speed < REST_SPEED) return [];
  const thrust = push === 0 ? 0 : THRUST / push;
  const drive = { function: "drive", args: [(dx * thrust - vx * DRAG) * ticks, (dy * thrust - vy * DRAG) * ticks] };
  return [drive, ...Array.from({ length: ticks }, () => ({ function: "tick", args: [] }))];
}

const lead =
  "Each tab is a peer and moves its own circle, the one with a ring. Click to send it somewhere, or steer with the arrow keys.";
void stage("Arena", lead, arena);
