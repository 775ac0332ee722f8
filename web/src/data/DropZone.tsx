import { useMutation } from "@tanstack/react-query";
import { type ReactNode, useEffect, useEffectEvent, useRef, useState } from "react";

import type { Table } from "../api/types";
import { FileButton } from "../ui/FileButton";
import { ErrorNotice } from "../ui/Notice";
import { droppedParts } from "./droppedParts";
import { FileBatch } from "./FileBatch";
import { isClutter, type Part } from "./parts";

interface Batch {
  id: number;
  parts: Part[];
  clutter: string[];
}

/** Takes files and folders that are chosen, or dropped anywhere on the page. */
export function DropZone({ tables }: { tables: Table[] }): ReactNode {
  const [batches, setBatches] = useState<Batch[]>([]);
  const [dragging, setDragging] = useState(false);
  const taken = useRef(0);
  const taking = useMutation({
    async mutationFn(found: Part[] | Promise<Part[]>) {
      const all = (await found).toSorted((a, b) => a.path.localeCompare(b.path, "en", { numeric: true }));
      const parts = all.filter((part) => !isClutter(part));
      if (parts.length === 0) throw new Error("there is no file to load there");
      const batch = { id: ++taken.current, parts, clutter: all.filter(isClutter).map(({ path }) => path) };
      setBatches((earlier) => [...earlier, batch]);
    },
  });
  const takeChosen = (files: File[]): void =>
    taking.mutate(files.map((file) => ({ file, path: file.webkitRelativePath || file.name })));

  const onDrag = useEffectEvent((event: DragEvent) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    // Or else the browser would open the file in place of the page.
    event.preventDefault();
    setDragging(event.type === "dragover");
    if (event.type === "drop") taking.mutate(droppedParts(event.dataTransfer));
  });
  useEffect(() => {
    const listening = new AbortController();
    for (const type of ["dragover", "dragleave", "drop"] as const) {
      window.addEventListener(type, (event) => onDrag(event), { signal: listening.signal });
    }
    return () => listening.abort();
  }, []);

  return (
    <>
      <div className={dragging ? "drop-zone dragging" : "drop-zone"}>
        <div className="grow">
          <strong>Drop files here, or a folder</strong>
          <p className="muted">
            CSV, JSON, Parquet or xlsx, also as gzip, zstd or zip. Nothing is stored until you load it.
          </p>
        </div>
        <div className="row">
          <FileButton label="Choose files" multiple onFiles={takeChosen} />
          <FileButton label="Choose a folder" folder onFiles={takeChosen} />
        </div>
      </div>
      <ErrorNotice error={taking.error} />
      {batches.map(({ id, parts, clutter }) => (
        <FileBatch
          key={id}
          parts={parts}
          clutter={clutter}
          tables={tables}
          onClose={() => setBatches((all) => all.filter((other) => other.id !== id))}
        />
      ))}
    </>
  );
}
