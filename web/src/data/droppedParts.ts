import type { Part } from "./parts";

async function entriesIn(folder: FileSystemDirectoryEntry): Promise<FileSystemEntry[]> {
  const reader = folder.createReader();
  const entries: FileSystemEntry[] = [];
  // A reader gives about a hundred at a time.
  for (;;) {
    const batch = await new Promise<FileSystemEntry[]>((resolve, reject) => reader.readEntries(resolve, reject));
    if (batch.length === 0) return entries;
    entries.push(...batch);
  }
}

async function partsUnder(entry: FileSystemEntry): Promise<Part[]> {
  if (entry.isDirectory) {
    const entries = await entriesIn(entry as FileSystemDirectoryEntry);
    return (await Promise.all(entries.map(partsUnder))).flat();
  }
  const file = await new Promise<File>((resolve, reject) => (entry as FileSystemFileEntry).file(resolve, reject));
  return [{ file, path: entry.fullPath.slice(1) }];
}

/** The dropped files, and those in the dropped folders. Call it during the event: the items are gone afterwards. */
export async function droppedParts({ items }: DataTransfer): Promise<Part[]> {
  const found = Array.from(items, (item): Promise<Part[]> => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    if (entry?.isDirectory) return partsUnder(entry);
    return Promise.resolve(file ? [{ file, path: file.name }] : []);
  });
  return (await Promise.all(found)).flat();
}
