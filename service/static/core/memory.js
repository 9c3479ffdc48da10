// What this tab remembers across a reload. Where storage is blocked or full, it lasts until the reload.

const remembered = new Map();

export function remember(name, text) {
  remembered.set(name, text);
  try {
    // First, so that a text too large to store does not leave an older one to come back.
    sessionStorage.removeItem(name);
    sessionStorage.setItem(name, text);
  } catch {
    // The map serves instead.
  }
}

export function recall(name) {
  try {
    return remembered.get(name) ?? sessionStorage.getItem(name);
  } catch {
    return null;
  }
}
