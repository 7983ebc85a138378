// Talks to the service. Every address is relative, so that the pages work under a proxy's path.

const PATIENCE_MS = 20000;
// What a proxy answers when the service behind it is gone.
const GATEWAY_ERRORS = [502, 503, 504];

export class Unreachable extends Error {}
export class Refused extends Error {
  constructor(status, detail) {
    super(Array.isArray(detail) ? detail.map(({ loc, msg }) => `${loc.at(-1)}: ${msg}`).join("; ") : detail);
    this.status = status;
  }
}

// A template tag that escapes each id put into a path.
export const path = (parts, ...ids) => String.raw({ raw: parts }, ...ids.map(encodeURIComponent));

export function query(parameters = {}) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) => [value].flat().map((item) => [name, item]));
  const text = new URLSearchParams(pairs.filter(([, value]) => value || value === 0)).toString();
  return text && `?${text}`;
}

export async function request(method, route, body, patienceMs = PATIENCE_MS) {
  const json = body !== undefined && !(body instanceof Blob);
  let response, text;
  try {
    response = await fetch(`api/v1/${route}`, {
      method,
      body: json ? JSON.stringify(body) : body,
      headers: body === undefined ? {} : { "Content-Type": json ? "application/json" : "application/octet-stream" },
      cache: "no-store",
      signal: AbortSignal.timeout(patienceMs),
    });
    text = await response.text();
  } catch {
    throw new Unreachable("The service does not answer.");
  }
  const answer = text && response.headers.get("content-type")?.includes("json") ? JSON.parse(text) : null;
  if (response.ok) return answer;
  if (!answer?.detail && GATEWAY_ERRORS.includes(response.status)) throw new Unreachable("The service does not answer.");
  throw new Refused(response.status, answer?.detail ?? `The service answered ${response.status}.`);
}

export const get = (route, parameters) => request("GET", route + query(parameters));
export const post = (route, body = {}) => request("POST", route, body);
