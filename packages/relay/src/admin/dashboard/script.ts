/**
 * The dashboard's only script. The relay draws the page; this fetches it again each second and patches what differs,
 * which keeps selections, scrolling and animations as they are.
 */

export const SCRIPT = `
const patch = (old, fresh) => {
  if (old.nodeName !== fresh.nodeName) return old.replaceWith(fresh);
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  const [had, has] = [[...old.childNodes], [...fresh.childNodes]];
  has.forEach((child, index) => (had[index] ? patch(had[index], child) : old.append(child)));
  for (const child of had.slice(has.length)) child.remove();
};

const refresh = async () => {
  try {
    if (document.hidden) return;
    const response = await fetch(location.origin + location.pathname + location.search, { signal: AbortSignal.timeout(5000) });
    if (!response.ok) throw new Error(response.statusText);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    document.title = page.title;
    patch(document.body, page.body);
  } catch {
    document.body.className = "stale";
  } finally {
    setTimeout(refresh, 1000);
  }
};
setTimeout(refresh, 1000);
`;
