import { type ReactNode, useEffect, useEffectEvent, useRef, useState } from "react";

import type { Table } from "../api/types";
import { FileButton } from "../ui/FileButton";
import { FileLoad } from "./FileLoad";

/** Takes files that are chosen, or dropped anywhere on the page, and shows a card for each. */
export function DropZone({ tables }: { tables: Table[] }): ReactNode {
  const [files, setFiles] = useState<{ id: number; file: File }[]>([]);
  const [dragging, setDragging] = useState(false);
  const taken = useRef(0);
  const take = (added: File[]): void => {
    const entries = added.map((file) => ({ id: ++taken.current, file }));
    setFiles((earlier) => [...earlier, ...entries]);
  };

  const onDrag = useEffectEvent((event: DragEvent) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    // Or else the browser would open the file in place of the page.
    event.preventDefault();
    setDragging(event.type === "dragover");
    if (event.type === "drop") take([...event.dataTransfer.files]);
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
          <strong>Drop files here</strong>
          <p className="muted">CSV, JSON, Parquet or xlsx, also gzip or zstd. Nothing is stored until you load it.</p>
        </div>
        <FileButton label="Choose files" multiple onFiles={take} />
      </div>
      {files.map(({ id, file }) => (
        <FileLoad
          key={id}
          file={file}
          tables={tables}
          onClose={() => setFiles(files.filter((other) => other.id !== id))}
        />
      ))}
    </>
  );
}
