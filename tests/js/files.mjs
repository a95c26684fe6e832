// Serves a folder as hand-written Node.js apps do, in one of two common ways. Arguments: the port, the folder, and "url" or "split".
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join, normalize } from "node:path";

const [port, folder, way] = process.argv.slice(2);
createServer(async (request, response) => {
  try {
    const path = way === "url" ? new URL(request.url, "http://localhost").pathname : request.url.split("?")[0];
    response.end(await readFile(join(folder, normalize(decodeURIComponent(path)))));
  } catch {
    response.writeHead(404).end();
  }
}).listen(Number(port), "127.0.0.1");
