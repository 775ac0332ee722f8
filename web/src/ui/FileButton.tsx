import { Upload } from "lucide-react";
import { type ReactNode, useRef } from "react";

interface Props {
  label: string;
  multiple?: boolean;
  onFiles: (files: File[]) => void;
}

export function FileButton({ label, multiple, onFiles }: Props): ReactNode {
  const input = useRef<HTMLInputElement>(null);
  return (
    <>
      <button className="button" onClick={() => input.current?.click()}>
        <Upload aria-hidden />
        {label}
      </button>
      <input
        ref={input}
        type="file"
        hidden
        multiple={multiple}
        onChange={(event) => {
          onFiles([...(event.target.files ?? [])]);
          // Or else choosing the same file again would not count as a change.
          event.target.value = "";
        }}
      />
    </>
  );
}
