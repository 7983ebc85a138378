"""Logging in and out."""

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from adapters.accounts.book import LONGEST_PASSWORD, Role
from service.access import Who
from service.guard.gate import Caller, Gate
from service.routes.parameters import errors

# As long as browsers allow: the service decides when a login ends.
_COOKIE_LIFE_S = 400 * 86400


class Login(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: str = Field(max_length=200)
    password: str = Field(max_length=LONGEST_PASSWORD, json_schema_extra={"format": "password"})


class Session(BaseModel):
    name: str | None = Field(description="Null where no login is required")
    role: Role
    login_required: bool


def routes(gate: Gate) -> APIRouter:
    router = APIRouter(tags=["session"])

    def described(caller: Caller) -> Session:
        return Session(name=caller.name, role=caller.role, login_required=gate.login_required)

    def set_cookie(request: Request, response: Response, value: str, life_s: int = _COOKIE_LIFE_S) -> None:
        # A proxy may not say that it speaks TLS, but the browser's own headers do.
        page = request.headers.get("origin") or request.headers.get("referer", "")
        secure = request.scope["scheme"] == "https" or page.startswith("https:")
        # Lax, so that a link in an alert opens logged in. No GET changes anything.
        response.set_cookie(gate.cookie_name, value, life_s, secure=secure, httponly=True, samesite="lax")

    @router.get("/session")
    async def session(caller: Who) -> Session:
        """Who is asking, and in what role."""
        return described(caller)

    @router.post("/session", responses=errors(429))
    async def log_in(login: Login, request: Request, response: Response) -> Session:
        """Sets the cookie of a login."""
        if not gate.login_required:
            return described(Caller(None, "operator"))
        opened = await gate.log_in(request, login.name, login.password)
        if opened is None:
            raise HTTPException(401, "the name or the password is wrong", {"WWW-Authenticate": "Bearer"})
        caller, cookie = opened
        set_cookie(request, response, cookie)
        return described(caller)

    @router.delete("/session", status_code=204)
    async def log_out(request: Request, response: Response) -> None:
        """Ends the login, for any copy of its cookie too."""
        await gate.log_out(request)
        set_cookie(request, response, "", 0)

    return router
