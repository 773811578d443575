// A worker that times the bare commits under a durable write: a write of one sector, and a flush.

globalThis.onmessage = async ({ data: count }) => {
  const entry = await (await navigator.storage.getDirectory()).getFileHandle("bare", { create: true });
  const file = await entry.createSyncAccessHandle();
  for (let at = 0; at < 1 << 20; at += 4096) file.write(new Uint8Array(4096), { at });
  file.flush();
  const times = [];
  for (let done = 0; done < count; done++) {
    const start = performance.now();
    file.write(new Uint8Array(512).fill(done), { at: (done * 512) % (1 << 20) });
    file.flush();
    times.push(performance.now() - start);
    await new Promise((resolve) => setTimeout(resolve, 3));
  }
  file.close();
  postMessage(times);
};
