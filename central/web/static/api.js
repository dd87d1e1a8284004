// The service's API and the page's own addresses. All are relative, so a proxy may serve them under any path.

const PATIENCE_MS = 30_000;

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

function query(parameters) {
  const text = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value != null)).toString();
  return text && `?${text}`;
}

export const apiUrl = (path, parameters = {}) => `api/v1/${path}${query(parameters)}`;
export const pageUrl = (view, parameters = {}) => `#/${view}${query(parameters)}`;
export const areaHref = (name) => pageUrl("area", { name });
export const deviceHref = (name) => pageUrl("device", { name });

async function request(url, options = {}) {
  const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS), ...options }).catch(() => {
    throw new Refusal(0, "The service does not answer.");
  });
  if (response.status === 401) location.reload(); // the session has ended, and the service shows its form
  const body = await response.json().catch(() => null);
  if (!response.ok) throw new Refusal(response.status, body?.detail ?? `The service answered ${response.status}.`);
  return body;
}

export const get = (path, parameters) => request(apiUrl(path, parameters));
export const remove = (path) => request(apiUrl(path), { method: "DELETE" });
export const post = (path, body) =>
  request(apiUrl(path), {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });
