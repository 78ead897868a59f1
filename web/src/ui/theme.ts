// Light or dark: as the system has it, until the user chooses.

const system = matchMedia("(prefers-color-scheme: dark)");

export function applyTheme(): void {
  const chosen = localStorage.getItem("theme");
  document.documentElement.dataset.theme = chosen ?? (system.matches ? "dark" : "light");
}

export function switchTheme(): void {
  const isDark = document.documentElement.dataset.theme !== "dark";
  if (isDark === system.matches) localStorage.removeItem("theme");
  else localStorage.setItem("theme", isDark ? "dark" : "light");
  applyTheme();
}

system.addEventListener("change", applyTheme);
