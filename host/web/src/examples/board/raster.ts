// Anyone who can write may attach any bytes under any name. So a file counts as an image only by how it starts, and is
// shown under that type. SVG and HTML, which can run scripts, never pass.

export const MAX_IMAGE_BYTES = 10 << 20;

const STARTS = {
  "image/png": /^\x89PNG\r\n/,
  "image/jpeg": /^\xff\xd8\xff/,
  "image/gif": /^GIF8[79]a/,
  "image/webp": /^RIFF.{4}WEBP/s,
};

export const IMAGE_TYPES = Object.keys(STARTS).join(",");

/** The same bytes with their true type, or nothing if they are no image that the page shows. */
export async function asImage(bytes: Blob): Promise<Blob | undefined> {
  const start = String.fromCharCode(...new Uint8Array(await bytes.slice(0, 12).arrayBuffer()));
  const [type] = Object.entries(STARTS).find(([, pattern]) => pattern.test(start)) ?? [];
  return type && bytes.size <= MAX_IMAGE_BYTES ? new Blob([bytes], { type }) : undefined;
}
