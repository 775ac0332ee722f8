import type { LucideIcon } from "lucide-react";
import type { ReactNode } from "react";

interface Props {
  label: string;
  Icon: LucideIcon;
  onClick: () => void;
}

export function IconButton({ label, Icon, onClick }: Props): ReactNode {
  return (
    <button type="button" className="icon-button" aria-label={label} title={label} onClick={onClick}>
      <Icon aria-hidden />
    </button>
  );
}
