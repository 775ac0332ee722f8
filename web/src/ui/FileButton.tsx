import { FolderUp, Upload } from "lucide-react";
import { type ReactNode, useRef } from "react";

interface Props {
  label: string;
  multiple?: boolean;
  /** Chooses a folder, and gives all the files under it. */
  folder?: boolean;
  onFiles: (files: File[]) => void;
}

export function FileButton({ label, multiple, folder, onFiles }: Props): ReactNode {
  const input = useRef<HTMLInputElement>(null);
  return (
    <>
      <button className="button" onClick={() => input.current?.click()}>
        {folder ? <FolderUp aria-hidden /> : <Upload aria-hidden />}
        {label}
      </button>
      <input
        ref={input}
        type="file"
        hidden
        multiple={multiple}
        {...(folder && { webkitdirectory: "" })}
        onChange={(event) => {
          onFiles([...(event.target.files ?? [])]);
          // Or else choosing the same file again would not count as a change.
          event.target.value = "";
        }}
      />
    </>
  );
}
