import { useSyncExternalStore } from "react";

/** A value that outlives the page that shows it. */
export interface Store<T> {
  get: () => T;
  set: (value: T) => void;
  subscribe: (listener: () => void) => () => void;
}

export function createStore<T>(initial: T): Store<T> {
  let current = initial;
  const listeners = new Set<() => void>();
  return {
    get: () => current,
    set(value) {
      current = value;
      for (const listener of listeners) listener();
    },
    subscribe(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
  };
}

/** Kept in the browser's storage. Where that is full or forbidden, it lasts until a reload. */
export function createSavedStore<T>(area: "localStorage" | "sessionStorage", name: string, initial: T): Store<T> {
  const key = `tessera.${name}`;
  const store = createStore(initial);
  const restore = (): void => {
    try {
      const saved = window[area].getItem(key);
      if (saved !== null) store.set(JSON.parse(saved) as T);
    } catch {
      store.set(initial);
    }
  };
  restore();
  window.addEventListener("storage", (event) => {
    if (event.key === key) restore();
  });
  return {
    ...store,
    set(value) {
      store.set(value);
      try {
        window[area].setItem(key, JSON.stringify(value));
      } catch {
        // The value is still in memory.
      }
    },
  };
}

export function useStore<T>(store: Store<T>): T {
  return useSyncExternalStore(store.subscribe, store.get);
}
